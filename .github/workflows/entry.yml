# Under pull_request_target, this file and all that it runs come from the main branch, so a pull request cannot change
# its own check. Never check out the pull request here: its commits are only fetched, and read as data.
name: Entry

on:
  pull_request_target:

permissions:
  contents: read

jobs:
  entry:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make .venv/core-installed
      # author_association would miss a private member, and admit one who may only read.
      - name: Check the changes to the leaderboard
        env:
          GH_TOKEN: ${{ github.token }}
          AUTHOR: ${{ github.event.pull_request.user.login }}
          SUBMITTED: ${{ github.event.pull_request.head.sha }}
        run: |
          git fetch --quiet origin "$SUBMITTED"
          case $(gh api "repos/$GITHUB_REPOSITORY/collaborators/$AUTHOR/permission" --jq .permission || true) in
            admin | write) role=--maintainer ;;
            *) role= ;;
          esac
          .venv/bin/python scripts/check_submission.py HEAD "$SUBMITTED" ${role:+"$role"}
