version: 2
updates:
  - package-ecosystem: pip
    # Together, since the tests must run on the versions that the layer has.
    directories: [/layers/verifier, /requirements]
    schedule: { interval: weekly }
    groups:
      python: { patterns: ["*"] }
    ignore:
      - dependency-name: ministack # like_aws.py leans on its internals, so upgrade it by hand
  - package-ecosystem: npm
    directory: /tests/sdks
    schedule: { interval: monthly }
    groups:
      senders-sdks: { patterns: ["*"] }
  - package-ecosystem: github-actions
    directory: /
    schedule: { interval: monthly }
