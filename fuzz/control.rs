//! Requests to an agent and to a supervisor.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    disco_router::agent::fuzz::control(bytes);
    disco::fuzz::control(bytes);
});
