"""The least-squares path for dense X and q ≤ 1, which needs no E-step and few passes over X."""
