SELECT
    event_date, user_id, NULL AS host,
    dense_rank() OVER (PARTITION BY user_id ORDER BY run) AS user_id_period_id,
    days AS user_id_period_length,
    event_date = first_day AS user_id_is_first_in_period,
    CASE WHEN event_date = first_day THEN days END AS user_id_unique_period_length,
    NULL AS host_period_id
FROM (
    SELECT *, count(*) OVER period AS days, min(event_date) OVER period AS first_day
    FROM (
        -- A day less its number stays the same while the days are consecutive.
        SELECT user_id, event_date,
            event_date - CAST(row_number() OVER (PARTITION BY user_id ORDER BY event_date) AS INTEGER) AS run
        FROM ads_by_user
    )
    WINDOW period AS (PARTITION BY user_id, run)
)
UNION ALL
SELECT event_date, NULL, host, NULL, NULL, NULL, NULL, dense_rank() OVER (PARTITION BY host ORDER BY run)
FROM (
    SELECT host, event_date,
        event_date - CAST(row_number() OVER (PARTITION BY host ORDER BY event_date) AS INTEGER) AS run
    FROM ads_by_host
)
