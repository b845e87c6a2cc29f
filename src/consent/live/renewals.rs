//! Values that are made from the configuration and the files it names, and made again at each reload.

use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwapOption;

use crate::policy::{Policy, PolicyError};

/// Puts a new value in force.
pub type Renewal = Box<dyn FnOnce() + Send>;

type Prepare = Box<dyn Fn(&Policy) -> Result<Renewal, PolicyError> + Send>;

#[derive(Default)]
pub struct Renewals(Mutex<Vec<Prepare>>);

impl Renewals {
    pub fn add<T: Send + Sync + 'static>(
        &self,
        policy: &Policy,
        load: impl Fn(&Policy) -> Result<Option<T>, PolicyError> + Send + 'static,
    ) -> Result<Arc<ArcSwapOption<T>>, PolicyError> {
        let current = Arc::new(ArcSwapOption::from_pointee(load(policy)?));
        let place = current.clone();
        let prepare = move |policy: &Policy| {
            let (place, new) = (place.clone(), load(policy)?.map(Arc::new));
            Ok(Box::new(move || place.store(new)) as Renewal)
        };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(prepare));
        Ok(current)
    }

    /// Makes every value, and changes none yet.
    pub fn prepare(&self, policy: &Policy) -> Result<Vec<Renewal>, PolicyError> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().map(|prepare| prepare(policy)).collect()
    }
}
