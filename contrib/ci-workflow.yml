# An example GitHub Actions workflow that runs a lab in a privileged container.
# Copy it to .github/workflows/ in a repository that holds this project.
name: testbed
on: [push, pull_request]

jobs:
  testbed:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: rust:bookworm
      options: --privileged
    steps:
      - uses: actions/checkout@v4
      # A lost probe, a broken bound or a network that does not heal fails the step.
      - run: make testbed TOPO=geo256 SCENARIO=topologies/disasters.toml OUT=results/ci
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: results/ci
