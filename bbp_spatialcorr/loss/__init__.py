"""Shaking for regional loss studies: at stations or at buildings, and for one scenario or for many."""
