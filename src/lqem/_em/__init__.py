"""The one EM loop, over any model, prior and solver."""
