-- The mean value of an impression, with a 95% interval, for each query's five most shown rankings.
-- Rankings are cut to --depth, and values are those of --metric. Errors are summed by user. The
-- interval is the normal one, which needs some hundreds of users where values are skewed.
WITH by_unit AS (
    SELECT
        query,
        items[:getvariable('depth')] AS ranking,
        count(*) AS shown,
        sum(coalesce(list_sum(value[:getvariable('depth')]), 0)) AS total
    FROM scored
    WHERE len(items) >= getvariable('depth')
    GROUP BY query, ranking, unit
)
SELECT
    query,
    ranking,
    sum(shown)::BIGINT AS impressions,
    sum(total) / impressions AS mean,
    se_by_unit(total, shown) AS mean_se,
    mean - 1.96 * mean_se AS low,
    mean + 1.96 * mean_se AS high
FROM by_unit
GROUP BY query, ranking
QUALIFY row_number() OVER (PARTITION BY query ORDER BY sum(shown) DESC, ranking) <= 5
ORDER BY query, impressions DESC, ranking
