"""Holding a result's rows after its engine has closed, and writing them later."""
