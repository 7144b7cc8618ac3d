name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install as users do
        run: 'python -m pip install --only-binary=:all: -e ".[test]"'
      - name: Quick tests
        if: github.event_name == 'pull_request'
        run: python -m pytest -n auto -m "not slow"
      - name: All tests
        if: github.event_name != 'pull_request'
        run: python -m pytest -n auto

  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install --prefer-binary -e ".[dev]"
      - run: ruff check .
      - run: ruff format --check .
      - run: lint-imports
      - run: mypy
      - run: mypy --platform win32
      - run: mkdocs build
      - name: Results against the CF conventions
        run: sudo apt-get update && sudo apt-get install libudunits2-0 && python -m pytest tests/simulation/test_conventions.py
