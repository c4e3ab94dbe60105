"""What `suggest` does, in this order:

1. spelling_variants.py finds the columns whose values have several spellings.
2. screening.py estimates, on samples, which dependencies are worth counting.
3. choosing.py counts those on the whole table, and drops the ones that others imply.
4. verdicts.py calls each chosen, likely or doubted.
5. row_rules.py adds the unique and complete columns, and share_advice.py who would lose rows.
"""
