package main

import "slices"

var seeds = check{dir: "internal/testkit/sim", test: "TestSeeds", flags: "-sim.seeds 2000"}

func scenario(test string) check   { return check{dir: "internal/testkit/sim", test: test} }
func transcript(name string) check { return scenario("TestTranscripts/" + name) }
func pipeline(test string) check   { return check{dir: "swpipeline", test: test} }
func spin(bounds string) check     { return check{dir: "p4/model", test: "TestAgreement/" + bounds} }

const (
	model       = "p4/model/ppaxos.pml"
	acceptor    = "swpipeline/acceptor.go"
	leader      = "swpipeline/leader.go"
	coordinator = "internal/protocol/coordinator/"
	engine      = "internal/protocol/engine/"
	learning    = "internal/protocol/learning/"
	sessions    = "internal/protocol/sessions/"
	proposer    = "internal/protocol/clientcore/"
)

func allMutants() []mutant {
	return slices.Concat(
		agreementMutants,
		recoveryMutants,
		switchMutants,
		executionMutants,
		clientMutants,
		damageMutants,
		storeMutants,
		timeMutants,
		keyValueMutants,
		networkMutants,
		encryptionMutants,
		operationsMutants,
	)
}
