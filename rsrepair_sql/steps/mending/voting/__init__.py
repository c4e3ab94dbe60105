"""Finding the cells that break a dependency, and weighing the evidence that each is an error.

Follow these rows through it, under the rule `zip -> city`:

    row  zip  city
    1-3  10   Leeds
    4    10   Leds
    5-7  20   Rye
    8    20   Ely

1. **Code** (coding.py). Equal rows become one *pattern* (mend_patterns.sql). Here there are four,
   numbered 1 to 4, with 3, 1, 3 and 1 rows. A value's *code* is the number of a pattern that has it
   (mend_codes.sql): Leeds is 1, Leds 2, Rye 3 and Ely 4. All later queries work on these numbers.
2. **Count** (ballots.py, election.py). Each pattern casts a *ballot* under each rule, such as
   "zip 10 is Leeds, in 3 rows". mend_options.sql adds them up. mend_keys.sql finds that Leeds and
   Rye win, each with 3 of 4. mend_losers.sql sets Leds beside Leeds and Ely beside Rye, and
   near_spellings.sql calls Leds misspelt.
3. **Weigh** (weighing.py). key_shapes.sql counts the keys by their exceptions. A loser with too
   many rows for a typo would be a fact, and its key left alone; here both keys are *decided*
   (mend_accepted.sql). A rule whose exceptions fall as random errors do is *noisy*. One exception
   is far too little to show that.
4. **Doubt** (doubts.py). Patterns 2 and 4 disagree with a decided key (mend_disputed.sql).
   mend_disputes.sql has no doubt about the misspelt Leds. Ely gets NO_EVIDENCE, as the rule is not
   noisy. If row 8 also differed in other columns that zip determines (witnesses.py), it would get
   OTHER_ENTITY.
5. **Blame.** The error may be in the key. mend_suspects.sql tries other values in each cell of a
   broken rule: if Ely won at zip 30, then row 8's zip might be the wrong cell. It wins nowhere, so
   mend_edits.sql blames the city in both patterns.
6. **Repeat.** Edits with no doubt are *settled*. They are made on the codes, and steps 2 to 5 run
   again. The second round finds only Ely, so the vote ends.
"""
