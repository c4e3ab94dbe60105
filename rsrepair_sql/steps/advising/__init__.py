"""Advice: flags that would give a better result, each tried on the counts before it is given.

A figure in a piece of advice is that of a valid repair under exactly what the flags ask for, so
following the advice keeps at least as much. Of several flags that help, the narrowest is given.

| module | question |
| --- | --- |
| share_cost.py | What do the shares cost, and which stand in the way? |
| contradiction.py | Does a --share ask for what a --preserve forbids? |
| weights.py | Would --reweight keep the sound rows that they remove? |
| costly_groups.py | Would giving up a few small groups? |
| tolerance.py | Would a --tolerance? |
| combinations.py | Do the shares distort a combination of groups, and what avoids that? |
| stricter.py | Can a further --preserve, or a --majority, be met? |
"""
