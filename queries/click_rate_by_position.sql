-- The click rate at each position, with its standard error.
SELECT
    position,
    count(*) AS impressions,
    count(*) FILTER (clicked) AS clicks,
    clicks / impressions AS click_rate,
    sqrt(click_rate * (1 - click_rate) / impressions) AS click_rate_se
FROM log
GROUP BY position
ORDER BY position
