site_name: fermiscope
site_description: Energies and reduced density matrices from noisy quantum computers
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - site.css
markdown_extensions:
  - attr_list
  - tables
  - fenced_code
  - toc:
      permalink: true
validation:
  omitted_files: warn
  anchors: warn
hooks:
  - tools/manual.py
nav:
  - Start:
      - index.md
      - devices.md
      - methods.md
  - Methods:
      - estimates.md
      - tailored.md
      - compare.md
      - fermionic-shadows.md
      - pauli-shadows.md
      - partition.md
      - questions.md
      - bounds.md
  - Tools:
      - free-fermions.md
      - circuits.md
      - matrix-product-states.md
      - sync.md
      - sync-relaxations.md
      - clusters.md
  - Reference:
      - conventions.md
      - files.md
      - interop.md
      - folder.md
      - limits.md
      - performance.md
      - reference.md
  - The dissertation:
      - dissertation.md
      - reproduced.md
