-- The click rate at each position, with its standard error by user.
WITH by_unit AS (
    SELECT position, count(*) AS shown, count(*) FILTER (click) AS own
    FROM (
        SELECT unit, unnest(clicked) AS click, generate_subscripts(clicked, 1) AS position
        FROM scored
    )
    GROUP BY position, unit
)
SELECT
    position,
    sum(shown)::BIGINT AS impressions,
    sum(own)::BIGINT AS clicks,
    clicks / impressions AS click_rate,
    se_by_unit(own, shown) AS click_rate_se
FROM by_unit
GROUP BY position
ORDER BY position
