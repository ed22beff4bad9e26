# Publishes a tag such as v0.1.0 to npm and JSR, with no token. Each registry must trust it first:
# - on npm, add this repository and release.yml as the package's trusted publisher. npm takes one
#   only for a package that exists, so a maintainer publishes the first tarball;
# - on JSR, link the package to this repository.
# If it fails part of the way, mend the cause and run it again: it skips what has been published.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

concurrency: release

jobs:
  ci:
    uses: ./.github/workflows/ci.yml

  publish:
    needs: ci
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: Get an npm that has trusted publishing
        run: npm install --global "npm@^11.5.1"
      - name: The tag must be the package's version
        id: tag
        run: |
          test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
          echo "RELEASE=$(jq -r '.name + "@" + .version' deno.json)" >>"$GITHUB_ENV"
      - name: Build the tarball, which must name its repository for npm's provenance
        run: |
          npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
          deno task pack
          git checkout package.json
      - name: JSR must accept it before npm gets it
        run: deno publish --dry-run
      - name: Publish to npm
        run: |
          if [ -z "$(npm view "$RELEASE" version 2>/dev/null)" ]; then
            npm publish ./dist/*.tgz --access public
          fi
      - name: Publish to JSR
        run: deno publish
      - name: Both registries must have it
        if: always() && steps.tag.outcome == 'success'
        working-directory: ${{ runner.temp }}
        run: |
          for _ in {1..10}; do
            missing=""
            [ -n "$(npm view --prefer-online "$RELEASE" version 2>/dev/null)" ] || missing+=" npm"
            deno cache --reload --min-dep-age=0 "jsr:$RELEASE" || missing+=" JSR"
            [ -n "$missing" ] || exit 0
            sleep 30
          done
          echo "::error::$RELEASE is missing from:$missing. Mend the cause, and run this job again."
          exit 1
