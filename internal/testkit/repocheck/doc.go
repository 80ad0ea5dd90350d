// Package repocheck tests the repository itself: the direction of its imports, that the released API
// still compiles for its users, and that the documentation names only what exists.
package repocheck
