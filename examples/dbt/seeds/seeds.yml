seeds:
  - name: regions
    description: The sales region of each city.
    columns:
      - name: city
        data_tests: [unique, not_null]
