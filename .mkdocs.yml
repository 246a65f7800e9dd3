# Build with: mkdocs build -f .mkdocs.yml
site_name: ics-toolkit
site_description: Invariant coordinate selection in Python
site_dir: build/site
strict: true
# Links then work in a folder on disk, without a server.
use_directory_urls: false

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  # It would be fetched from the network. Pygments highlights at build time instead.
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/docstrings.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 1
            members_order: [__all__, source]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_members_full_path: true
            show_source: false

nav:
  - Start:
      - index.md
      - guide.md
      - report.md
  - Examples:
      - examples/clusters.md
      - examples/masked-outliers.md
      - examples/signals.md
      - examples/normality.md
      - examples/cube.md
  - Fits:
      - fitting.md
      - scatters.md
      - custom-scatters.md
      - ica.md
      - time-series.md
      - places.md
      - response.md
      - standard-errors.md
  - Analysis:
      - outliers.md
      - clusters.md
      - covariates.md
      - normality.md
      - dimension.md
      - plots.md
  - Data and tools:
      - labels.md
      - missing.md
      - saving.md
      - large-tables.md
      - scikit-learn.md
      - command.md
      - files.md
      - from-r.md
  - Reference:
      - ics: reference/ics.md
      - ics.asymptotics: reference/asymptotics.md
      - ics.dimension: reference/dimension.md
      - ics.metrics: reference/metrics.md
      - ics.mne: reference/mne.md
      - ics.moments: reference/moments.md
      - ics.normality: reference/normality.md
      - ics.plot: reference/plot.md
      - ics.sklearn: reference/sklearn.md
      - ics.testing: reference/testing.md
  - Project:
      - methods.md
      - references.md
      - validation.md
      - performance.md
      - compatibility.md
      - contributing.md
      - architecture.md
