//! Frames from the TUN device.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::tun(bytes));
