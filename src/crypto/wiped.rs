//! A box for the keys of `ring` and `snow`, which do not wipe their own.

use std::ops::{Deref, DerefMut};

use zeroize::Zeroize;

/// When it is dropped, all of its value's memory is zeroed. It is a vector of one, since that can be done to a vector's
/// spare room without `unsafe`.
#[derive(Debug)]
pub(super) struct Wiped<T>(Vec<T>);

impl<T> Wiped<T> {
    pub(super) fn new(value: T) -> Self {
        Self(vec![value])
    }
}

impl<T> Deref for Wiped<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0[0]
    }
}

impl<T> DerefMut for Wiped<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0[0]
    }
}

impl<T> Drop for Wiped<T> {
    fn drop(&mut self) {
        self.0.clear();
        self.0.spare_capacity_mut().zeroize();
    }
}
