//! Saying that a time is longer than it would be on an idle host.
//!
//! A lab's agent whose timers fire late slows its clock. Its *slowdown* is the factor, and 1 is real time.

/// The words that follow a time, given the greatest slowdown of any agent during it. They are empty for real time.
pub fn slowdown_remark(slowdown: Option<f64>) -> String {
    match slowdown {
        Some(factor) if factor > 1.0 => format!(" (stretched by a busy host: clocks ran up to {factor} times slower)"),
        _ => String::new(),
    }
}
