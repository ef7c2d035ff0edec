# `make docs` builds this. docs/tools/pages.py adds the README, the reference and the example files.
site_name: relaxgen
site_description: Polynomial optimisation by sparse semidefinite programs, with checked bounds
copyright: MIT licence, the relaxgen authors
site_dir: build/site
use_directory_urls: false  # So that the site opens from its files, without a server.
exclude_docs: |
  tools/*
  !tools/style.css
hooks: [docs/tools/pages.py]
extra_css: [tools/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The reader's own, so that nothing is fetched.
  palette: { primary: blue grey, accent: blue }
  icon: { logo: material/sigma }
  features: [navigation.sections, navigation.indexes, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Options arrive as keywords, and the docstrings give the types.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [docs/tools/docstrings.py]
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_labels: false
            show_source: false
            show_overloads: false
            separate_signature: true
            merge_init_into_class: true

nav:
  - Overview: index.md
  - Learn:
      - Tutorial: tutorial.md
      - The method: method.md
      - Coming from other tools: migrating.md
  - Gallery:
      - gallery/README.md
      - gallery/library-model.md
      - gallery/power-grid.md
      - gallery/bell-inequality.md
      - gallery/network-inequality.md
      - gallery/entropy-bound.md
      - gallery/spin-chain.md
      - gallery/lyapunov-function.md
      - gallery/region-of-attraction.md
      - gallery/trajectory.md
      - gallery/robot-arm.md
      - gallery/rotation-among-outliers.md
      - gallery/cluster-run.md
  - State a problem:
      - Input files: inputs.md
      - Python: python.md
      - Functions: functions.md
      - Pyomo and AMPL: pyomo.md
      - Power grids: grids.md
      - Operators: operators.md
      - Spins, fermions and bosons: many-body.md
      - Ground states: ground-states.md
      - Polynomials in expectations: expectations.md
      - SOS programs: sos-programs.md
      - Measures: measures.md
  - Relax it:
      - Order and sparsity: sparsity.md
      - Strengthening: strengthening.md
      - Symmetry: symmetry.md
      - A target gap: target-gap.md
  - Solve it:
      - Solvers and formats: solvers.md
      - Presolve: presolve.md
      - HDF5: hdf5.md
      - Sweeps and clusters: clusters.md
  - Read the answer:
      - Results and statuses: statuses.md
      - Minimisers: points.md
      - Certificates: certificates.md
  - Reference:
      - Commands: reference/commands.md
      - Python: reference/python.md
      - Performance: performance.md
      - Architecture: architecture.md
