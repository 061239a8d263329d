"""The gate's checks, as Great Expectations suites in YAML. `waitmark.gate.suites` reads them."""
