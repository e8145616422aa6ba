name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04 # it has a Docker engine, so the `sam local invoke` tests run too
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the upgrade test deploys the released commit
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: make test
      - run: make scan oldest-python
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: make sdks node-consumer
