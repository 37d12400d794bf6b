-- Sample ad events from 1 to 3 March 2024. Three users own 70% of them, and campaign 20 has no creatives.
-- An ad is shown at event_time. Some are then viewed, and some of those lead to a visit.
CREATE TABLE ad_events (
    event_time DateTime64(3, 'UTC'),
    user_id UInt64,
    host LowCardinality(String),
    ip IPv4,
    campaign_id UInt32,
    creative_id UInt32,
    cost Decimal(18, 6),
    view_time Nullable(DateTime64(3, 'UTC')),
    visit_seconds Nullable(UInt32),
    pages UInt16
) ENGINE = MergeTree PARTITION BY toDate(event_time) ORDER BY event_time;

INSERT INTO ad_events
SELECT
    addMilliseconds(toDateTime64('2024-03-01 00:00:00', 3, 'UTC'), (number + 1) * 8640 - 1) AS shown,
    if(cityHash64(number, 1) % 10 < 7, cityHash64(number, 2) % 3, cityHash64(number, 2) % 2000),
    concat('site', toString(cityHash64(number, 3) % 40), '.example'),
    toIPv4(concat('192.0.2.', toString(cityHash64(number, 4) % 250))),
    cityHash64(number, 5) % 21,
    cityHash64(number, 6) % 5,
    toDecimal64(cityHash64(number, 7) % 5000000000, 6) / 1000000,
    if(cityHash64(number, 8) % 10 < 6, addMilliseconds(shown, cityHash64(number, 9) % 5000), NULL),
    if(cityHash64(number, 8) % 10 < 2, cityHash64(number, 10) % 600, NULL),
    if(cityHash64(number, 8) % 10 < 2, cityHash64(number, 11) % 8, 0)
FROM numbers(30000);

-- Every edit of a creative adds a row. The last two edits of each share their time.
CREATE TABLE ad_creatives (
    campaign_id UInt32,
    creative_id UInt32,
    category String,
    updated_at DateTime('UTC'),
    revision UInt32
) ENGINE = MergeTree ORDER BY (campaign_id, creative_id);

INSERT INTO ad_creatives
SELECT
    intDiv(number, 15),
    intDiv(number, 3) % 5,
    concat('category', toString(cityHash64(number) % 30)),
    addDays(toDateTime('2024-02-01 00:00:00', 'UTC'), least(number % 3, 1)),
    number % 3
FROM numbers(300);
