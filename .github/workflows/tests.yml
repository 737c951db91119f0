name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  OMP_NUM_THREADS: "1"

jobs:
  # Solving, a local run, reading and a report, by the README's commands that need no make.
  laptop:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -c constraints.txt . pytest hypothesis
      - run: python -m pytest tests/test_portability.py -m "slow or not slow" -k natively
      - run: hubgrid run examples/demo.toml --store demo/demo.zarr
      - run: hubgrid report demo/demo.zarr

  suite:
    strategy:
      fail-fast: false
      matrix:
        target: [test, test-lowest, test-3.13]
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.13
            3.11
      - run: make ${{ matrix.target }}
