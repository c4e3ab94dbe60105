"""One small linear model, with OR-Tools and Gurobi behind it."""
