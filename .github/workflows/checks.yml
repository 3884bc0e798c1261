name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install LaTeX for the tests of tables
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends poppler-utils texlive-latex-recommended
      - run: make lint package docs check-entries
        env:
          TORCH_INDEX: https://download.pytorch.org/whl/cpu
      # The tests on real data skip, since that data cannot be shared.
      - run: make test-all
