//! Chooses the form in which SQL probes a filter.

use crate::filter::{Key, KeyKind, Population};
use crate::sql::{CHUNK_BITS, Form};

/// A bitmap is worth its gaps up to this many bits a subject, plus [`FREE_BITS`].
const BITS_A_SUBJECT: i128 = 32;
const FREE_BITS: i128 = 1 << 16;
/// `get_bit` takes an `int8`, but an image has to stay well below the 1 GB of a `bytea`.
const MAX_BITS: i128 = 1 << 32;
/// At each end of a bitmap, one key in this many may be left out, and one more.
const KEYS_AN_OUTLIER: usize = 1000;

/// A form that holds `keys`, with room for later sign-ups. `subjects` is how many people it is for.
pub fn choose<'a>(kind: KeyKind, keys: impl Iterator<Item = Key<'a>> + Clone, subjects: usize) -> Form {
    if kind != KeyKind::Int {
        return Form::Keys(kind);
    }
    let numbers = keys.filter_map(Key::as_int);
    let (least, greatest) = ends(numbers.clone()).unwrap_or((0, 0));
    bitmap(least, greatest, subjects, false)
        .or_else(|| bitmap_with_outliers(numbers.collect(), subjects))
        .unwrap_or(Form::Keys(kind))
}

/// A form that holds all that `current` does, and `granted` too. A bitmap grows only for keys that are near it.
pub fn widen<'a>(current: Form, granted: impl Iterator<Item = Key<'a>>, subjects: usize) -> Form {
    let Form::Bitmap { first, last, has_outliers } = current else { return current };
    let outside = granted.filter_map(Key::as_int).filter(|key| !(first..=last).contains(key));
    let (near, far): (Vec<_>, Vec<_>) =
        outside.partition(|&key| bitmap(key.min(first), key.max(last), subjects, false).is_some());
    let has_outliers = has_outliers || !far.is_empty();
    let Some((least, greatest)) = ends(near.into_iter()) else { return Form::Bitmap { first, last, has_outliers } };
    bitmap(least.min(first), greatest.max(last), subjects, has_outliers).unwrap_or(Form::Bitmap {
        first,
        last,
        has_outliers: true,
    })
}

/// Whether `current` is near enough to `wanted`, and has room for each key where that has.
pub fn can_stay(current: Form, wanted: Form, population: &Population) -> bool {
    match (current, wanted) {
        (Form::Bitmap { first, last, has_outliers }, Form::Bitmap { first: from, last: to, .. }) => {
            let has_room = |key| (first..=last).contains(&key) || has_outliers && !(from..=to).contains(&key);
            last - first <= 2 * (to - from) && population.all_keys().filter_map(Key::as_int).all(has_room)
        }
        _ => current == wanted,
    }
}

fn ends(numbers: impl Iterator<Item = i64>) -> Option<(i64, i64)> {
    numbers.map(|n| (n, n)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// `None` if it would have too many gaps.
fn bitmap(least: i64, greatest: i64, subjects: usize, has_outliers: bool) -> Option<Form> {
    let [least, greatest, chunk] = [least, greatest, CHUNK_BITS].map(i128::from);
    let span = greatest - least + 1;
    // Starting at zero spares each probe a subtraction.
    let first = if (0..span + FREE_BITS).contains(&least) { 0 } else { least.div_euclid(chunk) * chunk };
    let bits = ((greatest - first + span / 8) / chunk + 2) * chunk;
    let is_dense = span <= BITS_A_SUBJECT * subjects as i128 + FREE_BITS && bits <= MAX_BITS;
    let [first, last] = [i64::try_from(first).ok()?, i64::try_from(first + bits - 1).ok()?];
    // The least int8 has no literal of its own in SQL.
    (is_dense && first > i64::MIN).then_some(Form::Bitmap { first, last, has_outliers })
}

/// Spans the keys that lie near the bulk, which is all but the least and the greatest few.
fn bitmap_with_outliers(mut numbers: Vec<i64>, subjects: usize) -> Option<Form> {
    let few = numbers.len() / KEYS_AN_OUTLIER + 1;
    let last_of_bulk = numbers.len().checked_sub(few + 1).filter(|&last| last > few)?;
    let [low, high] = [few, last_of_bulk].map(|rank| *numbers.select_nth_unstable(rank).1);
    let reach = high.saturating_sub(low) / 8 + CHUNK_BITS;
    let near = low.saturating_sub(reach)..=high.saturating_add(reach);
    let (least, greatest) = ends(numbers.into_iter().filter(|key| near.contains(key)))?;
    bitmap(least, greatest, subjects, true)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn form(keys: &[i64], subjects: usize) -> Form {
        choose(KeyKind::Int, keys.iter().map(|&key| Key::Int(key)), subjects)
    }

    fn spanning(first: i64, last: i64) -> Form {
        Form::Bitmap { first, last, has_outliers: false }
    }

    #[test]
    fn dense_integers_get_a_bitmap_with_headroom() {
        assert_eq!(form(&[], 0), spanning(0, 16_383));
        assert_eq!(form(&[1, 1_000_000], 1_000_000), spanning(0, 1_138_687));
        assert_eq!(form(&[-5, 5], 2), spanning(-8192, 16_383));
        assert_eq!(form(&[1 << 40], 1), spanning(1 << 40, (1 << 40) + 16_383));
        for sparse in [&[1, 1_000_000][..], &[i64::MIN, i64::MAX], &[i64::MAX], &[i64::MIN], &[1, 2, 1 << 40, 1 << 41]]
        {
            assert_eq!(form(sparse, 2), Form::Keys(KeyKind::Int));
        }
    }

    #[test]
    fn far_off_keys_leave_the_bitmap_as_it_is() {
        let with_outliers = Form::Bitmap { first: 0, last: 16_383, has_outliers: true };
        let keys: Vec<_> = (1..=3000).chain([i64::MIN, 1 << 40, i64::MAX]).collect();
        assert_eq!(form(&keys, keys.len()), with_outliers);
        let widened = |current, keys: &[i64]| widen(current, keys.iter().map(|&key| Key::Int(key)), 3000);
        assert_eq!(widened(spanning(0, 16_383), &[7]), spanning(0, 16_383));
        assert_eq!(widened(spanning(0, 16_383), &[20_000]), spanning(0, 32_767));
        assert_eq!(widened(spanning(0, 16_383), &[i64::MAX]), with_outliers);
        assert_eq!(widened(with_outliers, &[i64::MIN]), with_outliers);
        assert_eq!(widened(with_outliers, &[20_000]), Form::Bitmap { first: 0, last: 32_767, has_outliers: true });
    }
}
