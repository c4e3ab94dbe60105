"""What `mend` does, in this order:

1. **Respell** (respelling.py). In the columns of --normalize, `LEEDS ` becomes the usual `Leeds`.
2. **Vote** (voting/, which has an example). Under `zip -> city`, the other rows of a zip code show
   that `Leds` is `Leeds`. Each edit is either settled, or has a doubt.
3. **Edit** (editing.py). The settled edits are made. harm.py takes back any that would break a rule
   at a key where it held.
4. **Log and verify.** changes.py lists the edits, and verifying.py checks that no others were made.
5. **Propose** (reviewing/). The doubtful edits go to a person, whose file --apply then reads in
   place of steps 1 to 3.
"""
