C     THE ENZYME REACTION OF KOWALIK AND OSBORNE, AS RESIDUALS FOR
C     CLASSIC.LOAD_RESIDUALS. 11 MEASUREMENTS, 4 UNKNOWNS.
      SUBROUTINE FCN(M,N,X,F,IFLAG)
      DIMENSION X(4),F(11),U(11),V(11)
      DATA U /4., 2., 1., .5, .25, .167, .125, .1, .0823, .0714, .0625/
      DATA V /.1957, .1947, .1735, .16, .0844, .0627, .0456, .0342,
     &        .0323, .0235, .0246/
      DO 10 I = 1, 11
        F(I) = V(I) - X(1)*U(I)*(U(I) + X(2))
     &                /(U(I)*(U(I) + X(3)) + X(4))
   10 CONTINUE
      END
