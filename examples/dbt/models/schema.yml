version: 2

models:
  - name: patients
    columns:
      - name: id
        data_tests: [unique, not_null]
      - name: zip
        data_tests: [not_null]
      - name: language
        data_tests:
          - accepted_values:
              arguments:
                values: [English, Spanish]
