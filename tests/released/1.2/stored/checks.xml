<?xml version="1.0" encoding="utf-8"?>
<testsuites tests="4" failures="4" errors="0" name="rsrepair check">
  <testsuite tests="4" failures="4" errors="0" name="visits.csv" skipped="0">
    <testcase classname="rsrepair.row_rules" name="not null: age">
      <failure message="At least 2 of 62 rows would have to go." type="row_rules">At least 2 of 62 rows would have to go.
row 12; row 21</failure>
    </testcase>
    <testcase classname="rsrepair.row_rules" name="require: age &gt;= 0">
      <failure message="At least 1 of 62 rows would have to go." type="row_rules">At least 1 of 62 rows would have to go.
row 17: -3</failure>
    </testcase>
    <testcase classname="rsrepair.row_rules" name="unique: id">
      <failure message="At least 2 of 62 rows would have to go." type="row_rules">At least 2 of 62 rows would have to go.
5 (2 rows); 8 (2 rows)</failure>
    </testcase>
    <testcase classname="rsrepair.dependencies" name="zip -&gt; city">
      <failure message="Broken at 2 keys. At least 2 of 62 rows would have to go." type="dependencies">Broken at 2 keys. At least 2 of 62 rows would have to go.
01101: Springfield (19); Springfeld (1)
01102: Brookvale (19); Springfield (1)</failure>
    </testcase>
  </testsuite>
</testsuites>
