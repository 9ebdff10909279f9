# This workflow passes actionlint, but it has never been run.
name: Release

on:
  release:
    types: [published]

permissions:
  contents: read

jobs:
  attach:
    name: Attach the QGIS plugin and the ArcGIS toolbox
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install --constraint epagis/desktop/epagis_qgis/constraints.txt .
      - name: Write the plugin and the toolbox
        working-directory: ${{ runner.temp }}
        run: |
          epagis plugin qgis -o epagis_qgis.zip --repository "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          epagis plugin arcgis -o epagis_arcgis
          python -m zipfile -c epagis_arcgis.zip epagis_arcgis
      - name: Attach them to the release
        working-directory: ${{ runner.temp }}
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
          TAG: ${{ github.event.release.tag_name }}
        run: gh release upload "$TAG" epagis_qgis.zip epagis_arcgis.zip --clobber
