package sim

// Services configure the procedures that are not calls.
type Services struct{}

// A ServiceProfile is what a user's profile says of them.
type ServiceProfile struct{}

type serviceState struct{} // of a subscriber

type systemState struct{}

// holdersOf returns the users who have a functional alias active.
func (s *System) holdersOf(alias string) []*subscriber { return nil }
