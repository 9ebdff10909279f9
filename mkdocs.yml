site_name: epagis
site_description: Drinking-water network models as GIS layers
use_directory_urls: false  # so that the built manual also opens from a folder
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            show_root_heading: true
            show_source: false
            show_if_no_docstring: false
            merge_init_into_class: false  # the constructors of results are private

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Start here:
      - In QGIS: qgis-tutorial.md
      - Install: install.md
      - In ArcGIS Pro: arcgis.md
      - On the command line: commands.md
      - From asset layers to a model: tutorial.md
      - In Python: python.md
  - How to:
      - Draw and edit a model: editing.md
      - Convert a model: convert.md
      - Build a model from asset layers: build.md
      - Keep it in step with the GIS: sync.md
      - Check a model: findings.md
      - Trace the network: trace.md
      - Make maps: maps.md
      - Read and write the answer of a study: answers.md
      - Test fire flow: fire-flow.md
      - Plan for outages: outages.md
      - Compare models and scenarios: scenarios.md
      - Calibrate: calibration.md
      - Size pipes: sizing.md
      - Simplify a model: simplify.md
      - Work in PostGIS: postgis.md
      - Web services and drawings: services.md
      - Solve many cases at once: many-cases.md
  - Reference:
      - Tasks and their options: command-reference.md
      - Columns and units: columns.md
      - Units in options: units.md
      - Options of a model: options.md
      - The QGIS plugin: qgis.md
      - Forms in QGIS: forms.md
      - Warnings of a run: warnings.md
      - Error codes: errors.md
      - Recipes: recipes.md
      - Known schemas: schemas.md
      - Field data: field-data.md
      - GIS formats: formats.md
      - The DC data model: dc-model.md
      - INP files: inp.md
      - The text report: report.md
      - Python: api.md
      - Glossary: glossary.md
  - Explanation:
      - How your files are protected: your-files.md
      - Agreement with EPANET: epanet-differences.md
      - Speed: performance.md
      - Architecture: architecture.md
      - Working on the engine: engine.md
