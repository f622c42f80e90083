"""The scikit-learn front: validation in, users' units and names out."""
