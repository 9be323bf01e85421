//! Scenario files, and other routers' templates.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco::fuzz::scenario(bytes));
