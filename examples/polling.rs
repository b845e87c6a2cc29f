//! Counts the votes for two candidates from filters that do not show who cast them.

use pgconsent::filter::{CountingFilter, Epsilon, Key, NoiseKey, ParameterError};

fn main() -> Result<(), ParameterError> {
    let secret = NoiseKey::new(&rand::random::<[u8; 32]>());
    for (candidate, voters) in [("A", 0..60_000), ("B", 60_000..90_000)] {
        for epsilon in [0.5, 2.0, 10.0] {
            // Every filter gets its own noise, and a size that does not depend on the votes.
            let key = secret.derive(&format!("{candidate} at {epsilon}"));
            let votes = voters.clone().map(Key::Int);
            let filter = CountingFilter::build(votes, 500_000, 5, Some(Epsilon::new(epsilon)?), &key)?;
            let (cast, estimate) = (voters.end - voters.start, filter.estimate_count());
            println!("{candidate}, ε = {epsilon:>3}: {cast} votes, estimated at {estimate:.0}");
        }
    }
    Ok(())
}
