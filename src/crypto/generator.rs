//! Secrets for a node that cannot ask the operating system for them.

use ring::hmac::{HMAC_SHA256, Key, sign};

use crate::identity::Bytes;

/// The first bytes of an HMAC-SHA256, at most 32.
pub(crate) fn hmac<const N: usize>(secret: &[u8], message: &[u8]) -> [u8; N] {
    let tag = sign(&Key::new(HMAC_SHA256, secret), message);
    std::array::from_fn(|place| tag.as_ref()[place])
}

/// A chain of HMACs from the driver's entropy. Each step forgets the key before it, so whoever reads a node's memory
/// cannot work out the secrets that it has already thrown away.
#[derive(Debug)]
pub(crate) struct Generator(pub Bytes<32>);

impl Generator {
    pub(super) fn draw(&mut self) -> Bytes<32> {
        let [next, drawn] = [[0], [1]].map(|label| Bytes(hmac(&self.0.0, &label)));
        self.0 = next;
        drawn
    }

    /// Bytes that may be shown to others, since they tell nothing of the secrets.
    pub(crate) fn random<const N: usize>(&mut self) -> [u8; N] {
        let drawn = self.draw();
        std::array::from_fn(|place| drawn.0[place])
    }

    pub(crate) fn fork(&mut self) -> Self {
        Self(self.draw())
    }
}

impl snow::types::Random for Generator {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), snow::Error> {
        out.chunks_mut(32).for_each(|chunk| chunk.copy_from_slice(&self.draw().0[..chunk.len()]));
        Ok(())
    }
}
