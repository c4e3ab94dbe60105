clinic:
  target: local
  outputs:
    local:
      type: duckdb
      path: clinic.duckdb
