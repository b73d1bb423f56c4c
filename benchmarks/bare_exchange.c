/* Two ranks swap DIMENSION numbers ROUNDS times, and do nothing else: `bare_exchange DIMENSION ROUNDS`. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int rank, granted, dimension = atoi(argv[1]), rounds = atoi(argv[2]);
    double *sent = calloc(dimension, sizeof(double)), *received = calloc(dimension, sizeof(double));
    MPI_Request requests[2];
    MPI_Status statuses[2];
    MPI_Init_thread(&argc, &argv, MPI_THREAD_SINGLE, &granted);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Send_init(sent, dimension, MPI_DOUBLE, 1 - rank, 0, MPI_COMM_WORLD, &requests[0]);
    MPI_Recv_init(received, dimension, MPI_DOUBLE, 1 - rank, 0, MPI_COMM_WORLD, &requests[1]);
    MPI_Barrier(MPI_COMM_WORLD);
    double began = MPI_Wtime();
    for (int k = 1; k <= rounds; k++) {
        sent[0] = k;
        MPI_Startall(2, requests);
        MPI_Waitall(2, requests, statuses);
    }
    if (rank == 0) printf("{\"seconds\": %g}\n", MPI_Wtime() - began);
    MPI_Request_free(&requests[0]);
    MPI_Request_free(&requests[1]);
    MPI_Finalize();
    return received[0] != rounds;
}
