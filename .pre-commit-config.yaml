# These use the tools of the dev extra, so that they are the ones that CI runs.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ruff check --fix, language: system, types_or: [python, pyi]}
      - {id: format, name: format, entry: ruff format, language: system, types_or: [python, pyi]}
      - {id: imports, name: layers, entry: lint-imports, language: system, pass_filenames: false, files: ^jaxpi/}
      - {id: mypy, name: mypy, entry: mypy, language: system, pass_filenames: false, files: ^jaxpi/}
