-- The mean value of an impression, with a 95% interval, for each query's five most shown rankings.
-- Rankings are cut to --depth, and values are those of --metric. The interval is the normal one,
-- which needs some hundreds of impressions where values are skewed.
WITH totals AS (
    SELECT
        query,
        items[:getvariable('depth')] AS ranking,
        coalesce(list_sum(value[:getvariable('depth')]), 0) AS total
    FROM scored
    WHERE len(items) >= getvariable('depth')
)
SELECT
    query,
    ranking,
    count(*) AS impressions,
    avg(total) AS mean,
    sqrt(var_samp(total) / count(*)) AS mean_se,
    mean - 1.96 * mean_se AS low,
    mean + 1.96 * mean_se AS high
FROM totals
GROUP BY query, ranking
QUALIFY row_number() OVER (PARTITION BY query ORDER BY count(*) DESC, ranking) <= 5
ORDER BY query, impressions DESC, ranking
