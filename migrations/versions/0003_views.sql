CREATE VIEW settings_versions AS
SELECT
    site.name AS site, h.setting, h.value, h.kind, h.start_time, h.end_time,
    h.entered_at, h.position, NULLIF(h.entered_by, '') AS entered_by, NULLIF(h.reason, '') AS reason
FROM settings_history h
JOIN sites site ON site.id = h.site_id;

CREATE VIEW history AS
WITH calibration AS (
    SELECT
        c.id, c.site_id, c.entered_at, c.start_time, c.end_time, c.entered_by,
        ROW_NUMBER() OVER (PARTITION BY c.site_id ORDER BY c.entered_at, c.id) AS number,
        c.sensor || COALESCE(' of ' || NULLIF(c.tracer, ''), '')
            || COALESCE(' channel ' || c.channel, '') AS subject,
        'factor ' || {factor} || ', shift ' || {shift}
            || COALESCE(', certificate ' || NULLIF(c.certificate, ''), '') AS content
    FROM calibrations c
), exclusion AS (
    SELECT
        x.id, x.site_id, x.entered_at, x.end_time, x.entered_by, x.reason, x.number,
        -- The first instant of 1971 stands for a start before all data.
        CASE WHEN x.start_time > '1971-01-01 00:00:01+00' THEN x.start_time END AS start_time,
        m.name AS module,
        COALESCE(m.name, CASE WHEN x.weather THEN 'the weather' ELSE 'everything' END) AS subject
    FROM exclusions x
    LEFT JOIN modules m ON m.id = x.module_id
), entry AS (
    SELECT
        h.site_id, h.entered_at, h.position,
        CASE WHEN {table} = 'mountings' THEN 'mounting'
            WHEN h.kind IN ('correction', 'rename') THEN h.kind
            ELSE 'settings' END AS kind,
        CASE WHEN {table} IN ('modules', 'mountings', 'tracers', 'loggers') THEN {name}
            ELSE {table} END AS subject,
        CASE WHEN {table} IN ('modules', 'mountings') THEN {name} END AS module,
        h.description, h.start_time, h.end_time, h.entered_by, h.reason
    FROM settings_history h
    WHERE h.description <> ''
    UNION ALL
    SELECT
        c.site_id, c.entered_at, 0, 'calibration', c.subject, NULL,
        'Calibration ' || c.number || ' of ' || c.subject || ': ' || c.content,
        c.start_time, c.end_time, c.entered_by, NULL
    FROM calibration c
    UNION ALL
    SELECT
        c.site_id, w.entered_at, 1, 'calibration_undone', c.subject, NULL,
        'Calibration ' || c.number || ' of ' || c.subject || ' is undone',
        c.start_time, c.end_time, w.entered_by, w.reason
    FROM calibration c
    JOIN calibration_withdrawals w ON w.calibration_id = c.id
    UNION ALL
    SELECT
        x.site_id, x.entered_at, 0, 'exclusion', x.subject, x.module,
        'Exclusion ' || x.number || ' of ' || x.subject,
        x.start_time, x.end_time, x.entered_by, x.reason
    FROM exclusion x
    UNION ALL
    SELECT
        x.site_id, r.entered_at, 1, 'exclusion_undone', x.subject, x.module,
        'Exclusion ' || x.number || ' of ' || x.subject || ' is undone',
        x.start_time, x.end_time, r.entered_by, r.reason
    FROM exclusion x
    JOIN restorations r ON r.exclusion_id = x.id
    UNION ALL
    SELECT
        e.site_id, e.entered_at, 0, 'log', NULL, NULL,
        CASE WHEN e.daily THEN 'Daily visit' ELSE 'Extra visit' END
            || CASE WHEN e.corrects IS NULL THEN '' ELSE ', as corrected' END
            || COALESCE(
                ' (' || NULLIF(REPLACE(TRIM(CAST(e.tasks AS TEXT), '[]'), '"', ''), '') || ')', ''
            )
            || COALESCE(': ' || NULLIF(e.comments, ''), ''),
        e.start_time, e.end_time, e.initials, NULL
    FROM maintenance_entries e
    WHERE NOT e.withdrawn
    UNION ALL
    SELECT
        e.site_id, e.entered_at, 1, 'log_withdrawn', NULL, NULL, 'The visit is withdrawn',
        e.start_time, e.end_time, e.initials, e.comments
    FROM maintenance_entries e
    WHERE e.withdrawn
    UNION ALL
    SELECT
        i.site_id, i.entered_at, 0, 'import', i.file_name, m.name,
        'Import ' || ROW_NUMBER() OVER (PARTITION BY i.site_id ORDER BY i.entered_at, i.identity)
            || ' of ' || i.file_name || ' (' || i.kind || '): ' || i.rows_added
            || CASE WHEN i.rows_added = 1 THEN ' row added' ELSE ' rows added' END
            || CASE WHEN i.remapped THEN ', mapping of columns changed' ELSE '' END
            || CASE WHEN i.finished THEN '' ELSE ', not finished' END
            || ', SHA-256 ' || i.sha256,
        i.start_time, i.end_time, i.entered_by, i.reason
    FROM imports i
    LEFT JOIN modules m ON m.id = i.module_id
)
SELECT
    site.name AS site, e.entered_at, e.position, e.kind, e.subject, e.module, e.description,
    e.start_time, e.end_time, NULLIF(e.entered_by, '') AS entered_by, NULLIF(e.reason, '') AS reason
FROM entry e
JOIN sites site ON site.id = e.site_id;
