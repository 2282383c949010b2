site_name: fermiscope
site_description: Energies and reduced density matrices from noisy quantum computers
strict: true
theme:
  name: material
  font: false  # The site fetches nothing from other hosts.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - toc.follow
    - toc.integrate  # leaves room for code of 100 columns
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css:
  - site.css
markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - tables
  - pymdownx.arithmatex:  # It finds the formulas, and tools/manual.py typesets them.
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  omitted_files: warn
  anchors: warn
hooks:
  - tools/manual.py
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/mitigated-energy.md
      - tutorials/ibm.md
      - tutorials/rdms-and-properties.md
  - How-to:
      - Noisy circuits:
          - how-to/mitigate-your-circuit.md
          - how-to/forecast-the-cost.md
          - how-to/run-on-a-device.md
          - how-to/resume-after-a-crash.md
          - how-to/use-another-stack.md
          - how-to/compare-mitigations.md
          - how-to/optimize-a-circuit.md
      - Chemistry:
          - how-to/load-a-hamiltonian.md
          - how-to/scan-a-bond-curve.md
          - how-to/compute-properties.md
          - how-to/run-casscf.md
          - how-to/find-excited-states.md
          - how-to/use-other-libraries.md
      - Plans and estimates:
          - how-to/choose-a-method.md
          - how-to/measure-an-energy.md
          - how-to/measure-rdms.md
          - how-to/measure-a-lattice-model.md
          - how-to/measure-spins.md
          - how-to/propagate-errors.md
          - how-to/simulate-large-systems.md
      - Other tools:
          - how-to/solve-free-fermions.md
          - how-to/partition-a-hamiltonian.md
          - how-to/align-rotations.md
  - Explanations:
      - explanation/twin.md
      - explanation/error-bars.md
      - explanation/shadows.md
      - explanation/tailored.md
      - explanation/grouping.md
      - explanation/readout-noise.md
      - explanation/gaussian-circuits.md
      - explanation/rotations.md
  - Reference:
      - reference/index.md
      # tools/manual.py inserts a page for each subpackage here.
      - reference/commands.md
      - reference/glossary.md
      - reference/conventions.md
      - reference/files.md
      - reference/folder.md
      - reference/limits.md
      - reference/performance.md
      - reference/dissertation.md
      - reference/reproduced.md
