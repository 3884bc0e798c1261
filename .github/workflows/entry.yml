# Checks a submitted entry as data. All code comes from the branch that the pull request is made against.
name: Entry

on:
  pull_request:
    paths: ["leaderboard/**"]

permissions:
  contents: read

jobs:
  entry:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.event.pull_request.base.sha }}
          path: trusted
          persist-credentials: false
      - uses: actions/checkout@v4
        with:
          path: submitted
          fetch-depth: 2
          persist-credentials: false
      - name: Refuse a record of verification from anyone but a maintainer
        if: ${{ !contains(fromJSON('["OWNER", "MEMBER", "COLLABORATOR"]'), github.event.pull_request.author_association) }}
        working-directory: submitted
        run: |
          if ! git diff --quiet --no-renames --diff-filter=d HEAD^ HEAD -- leaderboard/verified; then
            echo "::error::Commit the entry alone. A maintainer adds its record in leaderboard/verified/."
            exit 1
          fi
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # A pull request that adds a task has entries that only its own code can check, which the other workflow does.
      - name: Check the entries without running any policy
        working-directory: trusted
        run: |
          if git -C ../submitted diff --quiet HEAD^ HEAD -- tasks; then
            make check-entries BOARD=../submitted/leaderboard
          fi
