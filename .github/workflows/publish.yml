name: Publish to JSR

on:
  push:
    tags: ["v*"]

jobs:
  check:
    runs-on: ubuntu-latest
    container: node:22-bookworm
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
      - name: The tag is the version in deno.json
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./deno.json").version')"
      # The container's user does not own the checkout.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run

  publish:
    needs: check
    runs-on: ubuntu-latest
    permissions:
      contents: read
      id-token: write # JSR knows the repository by this, so there is no token to keep.
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - run: deno task publish
