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
  - Build:
      - Convert a model: convert.md
      - Build from asset layers: build.md
      - Web services and drawings: services.md
      - Update from the GIS: sync.md
      - Skeletonise: simplify.md
  - Edit:
      - Draw and edit: editing.md
      - Fill in a model: fill-in.md
      - Check a model: findings.md
      - Regulating pumps and valves: devices.md
  - Run:
      - Run a model: run.md
      - Profile: profile.md
      - Contours: contours.md
      - Maps and charts: maps.md
      - Calibration: calibration.md
  - Plan:
      - Assess and report: assess.md
      - Fire flow: fire-flow.md
      - Scenarios: scenarios.md
      - Pipe sizing: sizing.md
      - System curves: system-curves.md
  - Operate:
      - Pipe outages: outages.md
      - Trace: trace.md
      - Intermittent supply: supply.md
      - Each source's share: sources.md
      - Water balance: balance.md
      - Find leaks: leaks.md
      - Pressure management: pressure.md
  - Maintain:
      - Flushing: flushing.md
      - Renewal of mains: renewal.md
  - Reference:
      - All tools and their options: command-reference.md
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
      - PostGIS: postgis.md
      - The DC data model: dc-model.md
      - INP files: inp.md
      - The text report: report.md
      - The answer of a study: answers.md
      - Many cases at once: many-cases.md
      - Python functions: api.md
      - Glossary: glossary.md
  - Explanation:
      - How far it has been checked: validation.md
      - How your files are protected: your-files.md
      - Agreement with EPANET: epanet-differences.md
      - Speed: performance.md
      - Architecture: architecture.md
      - Working on the engine: engine.md
