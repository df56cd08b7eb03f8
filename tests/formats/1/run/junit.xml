<?xml version="1.0" encoding="UTF-8"?>
<testsuites><testsuite name="scenario" tests="2" failures="0" errors="0" skipped="0" time="0.024"><testcase classname="scenario" name="the run finishes"></testcase><testcase classname="scenario" name="supplied"><system-out>totals.unserved_kwh = 0; expected at most 0</system-out></testcase></testsuite></testsuites>
