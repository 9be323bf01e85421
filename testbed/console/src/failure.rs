//! Why a command failed, as far as its exit status tells.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicUsize, Ordering},
};

use signal_hook::consts::{SIGINT, SIGTERM};

/// Any other error means that the command ran and went wrong: status 1.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad usage or input.
    #[error("{0}")]
    Input(String),
    /// This host cannot do it. The message says what to change.
    #[error("{0}")]
    Host(String),
    #[error("interrupted")]
    Interrupted(u8),
}

/// An error with exit status 2, formatted as by `format!`.
#[macro_export]
macro_rules! bad_input {
    ($($message:tt)*) => { anyhow::Error::new($crate::Failure::Input(format!($($message)*))) };
}

pub fn exit_status(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        None => 1,
        Some(Failure::Input(_)) => 2,
        Some(Failure::Host(_)) => 3,
        Some(Failure::Interrupted(signal)) => 128 + signal,
    }
}

/// Tells the user, and returns the exit status.
pub fn report(error: &anyhow::Error) -> u8 {
    crate::progress::say(format_args!("error: {error:#}"));
    exit_status(error)
}

static SIGNAL: OnceLock<Arc<AtomicUsize>> = OnceLock::new();

/// From here on, Ctrl-C and SIGTERM only make `check_interrupt` fail, so that the lab is taken down in order.
pub fn catch_interrupts() -> std::io::Result<()> {
    let flag = SIGNAL.get_or_init(Arc::default);
    [SIGINT, SIGTERM]
        .into_iter()
        .try_for_each(|signal| signal_hook::flag::register_usize(signal, flag.clone(), signal as usize).map(drop))
}

/// Has the same effect as a signal.
pub fn interrupt() {
    SIGNAL.get_or_init(Arc::default).store(SIGTERM as usize, Ordering::Relaxed);
}

pub fn check_interrupt() -> Result<(), Failure> {
    match SIGNAL.get().map_or(0, |flag| flag.load(Ordering::Relaxed)) {
        0 => Ok(()),
        signal => Err(Failure::Interrupted(signal as u8)),
    }
}
