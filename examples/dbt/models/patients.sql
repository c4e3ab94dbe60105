{{ config(materialized="table") }}

SELECT * FROM read_csv('../patients.csv')
