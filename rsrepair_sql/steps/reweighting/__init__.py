"""--reweight: keep more rows under looser shares, and restore the shares by a column of weights.

Of 40 women and 60 men, say that the rules leave 20 and 50. Strict shares then keep 20 and 30. At a
tolerance of 30% all 70 stay, each woman with the weight 2 and each man with 1.2. Those are worth 66
equally weighted rows, against 50.

tolerance.py chooses the tolerance, factors.py works out the weights, and column.py adds them to the
rows and verifies them.
"""
