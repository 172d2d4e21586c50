//! The date and time in UTC, for records.

use std::time::{SystemTime, UNIX_EPOCH};

/// As ISO 8601 writes it, such as `2027-01-01T12:00:00Z`.
pub(crate) fn now() -> String {
    spelled(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs()))
}

fn spelled(unix_seconds: u64) -> String {
    let (mut day, time) = (unix_seconds / 86_400, unix_seconds % 86_400);
    let (mut year, mut month) = (1970u64, 1);
    loop {
        let is_leap =
            year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
        let days = match month {
            2 => 28 + u64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if day < days {
            let [hour, minute, second] = [time / 3600, time / 60 % 60, time % 60];
            return format!("{year}-{month:02}-{:02}T{hour:02}:{minute:02}:{second:02}Z", day + 1);
        }
        (day, year, month) = (day - days, year + month / 12, month % 12 + 1);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn known_moments_are_spelled_right() {
        assert_eq!(super::spelled(0), "1970-01-01T00:00:00Z");
        assert_eq!(super::spelled(951_782_400), "2000-02-29T00:00:00Z");
        assert_eq!(super::spelled(2_147_483_647), "2038-01-19T03:14:07Z");
    }
}
